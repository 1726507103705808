libfpa_sources += files(
  'buffer.cpp',
  'thread_pool.cpp',
  'quota.cpp',
  'helpers.cpp',
  'ranks.cpp',
  'require.cpp',
  'runtime.cpp',
  'spare_threads.cpp',
  'team.cpp',
)
