# Each directory adds its files to libfpa_sources.
libfpa_sources = []
libfpa_includes = include_directories('.', 'include')
openmp = dependency('openmp', language: 'cpp')

subdir('kernels')
subdir('runtime')
subdir('linalg')
subdir('design')
subdir('loss')
subdir('hessian')
subdir('penalty')
subdir('plan')
subdir('smooth')
subdir('gap')
subdir('methods')
subdir('refit')
subdir('tall')
subdir('study')
subdir('inference')
subdir('model')
libfpa_sources += files('linear_solver.cpp')

# Static, so that a client runs wherever it is copied, with no search path to set.
libfpa = static_library('fpa', libfpa_sources,
  objects: kernel_objects,
  include_directories: libfpa_includes,
  dependencies: openmp,
  cpp_args: ['-fno-math-errno', '-fno-trapping-math'],
  gnu_symbol_visibility: 'inlineshidden',
  pic: true,
  install: true,
  install_dir: libdir,
)
libfpa_dep = declare_dependency(link_with: libfpa, include_directories: libfpa_includes, dependencies: openmp)

install_subdir('include/fpa', install_dir: includedir)
subdir('package')
