libfpa_sources += files(
  'cholesky.cpp',
  'sparse_cholesky.cpp',
)
