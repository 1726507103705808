libfpa_sources += files(
  'driver.cpp',
  'table.cpp',
)
subdir('paper')
subdir('working_set')
subdir('baselines')
