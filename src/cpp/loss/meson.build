libfpa_sources += files(
  'cox.cpp',
  'family.cpp',
  'gamma.cpp',
  'huber.cpp',
  'logistic.cpp',
  'multinomial.cpp',
  'poisson.cpp',
  'risk_sets.cpp',
  'row_loss.cpp',
  'squared.cpp',
  'tweedie.cpp',
)
