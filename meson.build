project('fpa', 'cpp',
  version: '0.1.0',
  meson_version: '>=1.7',
  # Most of the compile time is in headers, so files are compiled several at a time.
  default_options: ['cpp_std=c++20', 'buildtype=release', 'b_ndebug=if-release', 'warning_level=2', 'unity=on',
                    'unity_size=16'],
)

compiler = meson.get_compiler('cpp')
least_version = {'gcc': '11', 'clang': '14'}.get(compiler.get_id(), '0')
if compiler.version().version_compare('<' + least_version)
  error('fpa needs GCC 11 or Clang 14, or later, but the C++ compiler is @0@ @1@. Name another, as in CXX=g++-12.'
        .format(compiler.get_id(), compiler.version()))
endif

with_python = get_option('python')
if with_python
  add_languages('c', 'cython', native: false)
  py = import('python').find_installation(pure: false)
endif

# The wheel carries, under fpa/, what a plain install puts under the prefix.
libdir = with_python ? py.get_install_dir() / 'fpa/lib' : get_option('libdir')
includedir = with_python ? py.get_install_dir() / 'fpa/include' : get_option('includedir')

subdir('src/cpp')
if with_python
  subdir('src/cpp/python')
  subdir('src/fpa')
endif
subdir('tests/cpp')
