libfpa_sources += files(
  'floor.cpp',
  'intercepts.cpp',
  'measures.cpp',
  'null_model.cpp',
  'observed.cpp',
  'predict.cpp',
  'residual_scale.cpp',
  'survival.cpp',
)
