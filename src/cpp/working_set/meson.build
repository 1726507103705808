libfpa_sources += files(
  'accelerated.cpp',
  'focus.cpp',
  'gram.cpp',
  'group_update.cpp',
  'newton.cpp',
  'quadratic.cpp',
  'refiner.cpp',
  'screen.cpp',
  'subproblem.cpp',
  'sweeps.cpp',
  'working_set.cpp',
)
