libfpa_sources += files(
  'homotopy.cpp',
  'safe_screen.cpp',
  'support_newton.cpp',
)
