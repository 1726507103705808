libfpa_sources += files(
  'basis.cpp',
  'bordered_factor.cpp',
  'curvature.cpp',
  'kink.cpp',
  'line.cpp',
  'linear_model.cpp',
  'solution.cpp',
  'subspace.cpp',
  'subspace_newton.cpp',
  'units.cpp',
)
