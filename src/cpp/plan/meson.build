libfpa_sources += files('plan.cpp')
