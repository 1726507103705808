libfpa_sources += files(
  'classes.cpp',
  'cross_validation.cpp',
  'curve.cpp',
  'definition.cpp',
  'distribution.cpp',
  'fit.cpp',
  'held_out.cpp',
  'moments.cpp',
  'path.cpp',
  'path_levels.cpp',
  'scores.cpp',
  'splits.cpp',
)
