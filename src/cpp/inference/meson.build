libfpa_sources += files(
  'clusters.cpp',
  'debiasing.cpp',
  'intervals.cpp',
  'nodewise.cpp',
  'stability.cpp',
  'student.cpp',
)
