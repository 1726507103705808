libfpa_sources += files(
  'basis.cpp',
  'certifier.cpp',
  'face.cpp',
  'repair.cpp',
)
