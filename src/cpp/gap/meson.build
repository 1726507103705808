libfpa_sources += files(
  'duality_gap.cpp',
  'free_subspace.cpp',
  'kkt.cpp',
)
