libfpa_sources += files(
  'columns.cpp',
  'lockstep.cpp',
  'rows.cpp',
)
