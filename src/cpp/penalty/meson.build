libfpa_sources += files(
  'block_penalty.cpp',
  'penalty.cpp',
)
