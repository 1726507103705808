libfpa_sources += files(
  'columns.cpp',
  'lockstep.cpp',
  'rows.cpp',
  'screen.cpp',
  'set.cpp',
)
