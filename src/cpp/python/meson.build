# Conversions only, so a low optimisation level costs little at run time and halves the compile time.
py.extension_module('fpa_ext',
  files(
    'borrowed_matrix.cpp',
    'call.cpp',
    'comm.cpp',
    'convert.cpp',
    'cross_validation.cpp',
    'framework.cpp',
    'framework_method.cpp',
    'framework_own_iteration.cpp',
    'framework_problem.cpp',
    'linear.cpp',
    'linear_options.cpp',
    'models.cpp',
    'module.cpp',
    'probes.cpp',
    'result.cpp',
  ),
  dependencies: [libfpa_dep, dependency('pybind11')],
  override_options: ['optimization=1'],
  install: true,
)
install_subdir('../../fpa_ext-stubs', install_dir: py.get_install_dir())
