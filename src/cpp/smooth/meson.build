libfpa_sources += files(
  'hessian_pack.cpp',
  'linear_model.cpp',
  'units.cpp',
)
