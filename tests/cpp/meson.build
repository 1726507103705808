test_sources = files(
  'basis_test.cpp',
  'check.cpp',
  'cholesky_test.cpp',
  'framework_test.cpp',
  'inference_test.cpp',
  'kernels_test.cpp',
  'loss_test.cpp',
  'matrix_test.cpp',
  'models_test.cpp',
  'penalty_test.cpp',
  'products_test.cpp',
  'quota_test.cpp',
  'samples.cpp',
  'solvers_test.cpp',
  'stored.cpp',
  'tasks_test.cpp',
)
if 'thread' in get_option('b_sanitize')
  test_sources += files('openmp_on_threads.cpp')
endif

cpp_tests = executable('cpp_tests', test_sources,
  dependencies: [libfpa_dep, dependency('threads')],
  # Under the sanitizers GCC takes the contents of an empty std::optional for uninitialised.
  cpp_args: meson.get_compiler('cpp').get_supported_arguments('-Wno-maybe-uninitialized'),
  override_options: ['optimization=1'],
  build_by_default: false,
)

# FPA_KERNELS is a cap, so a CPU that lacks a level runs the one below it again.
foreach level : ['baseline', 'avx2', 'avx512']
  test(level, cpp_tests, env: {'FPA_KERNELS': level}, timeout: 600, is_parallel: false)
endforeach
