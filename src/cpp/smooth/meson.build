libfpa_sources += files(
  'linear_model.cpp',
  'units.cpp',
)
