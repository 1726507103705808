libfpa_sources += files('refit.cpp', 'support_hessian.cpp')
