libfpa_sources += files(
  'block_penalty.cpp',
  'penalty.cpp',
  'working_set.cpp',
)
