libfpa_sources += files(
  'accelerated.cpp',
  'active_set.cpp',
  'focus.cpp',
  'gram.cpp',
  'group_update.cpp',
  'proximal_newton.cpp',
  'quadratic.cpp',
  'screen.cpp',
  'subproblem.cpp',
  'sweeps.cpp',
  'working_set.cpp',
)
