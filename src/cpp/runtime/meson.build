libfpa_sources += files(
  'buffer.cpp',
  'thread_pool.cpp',
  'quota.cpp',
  'ranks.cpp',
  'runtime.cpp',
  'team.cpp',
)
