libfpa_sources += files(
  'driver.cpp', 'own_iteration.cpp',
  'table.cpp',
)
subdir('paper')
subdir('working_set')
subdir('baselines')
subdir('lockstep')
subdir('homotopy')
