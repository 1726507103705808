libfpa_sources += files(
  'cholesky.cpp',
)
