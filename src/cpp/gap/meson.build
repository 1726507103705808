libfpa_sources += files(
  'basis.cpp',
  'duality_gap.cpp',
  'face.cpp',
  'repair.cpp',
)
