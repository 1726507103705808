libfpa_sources += files(
  'measures.cpp',
  'null_model.cpp',
  'observed.cpp',
  'predict.cpp',
  'residual_scale.cpp',
  'survival.cpp',
)
