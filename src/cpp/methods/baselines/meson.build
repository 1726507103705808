libfpa_sources += files(
  'admm.cpp',
  'baseline.cpp',
  'baselines.cpp',
  'fista.cpp',
  'gauss_seidel.cpp',
  'gram.cpp',
  'grock.cpp',
  'spectral_norm.cpp',
)
