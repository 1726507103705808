# Every Python file is installed. Only a directory with Cython in it needs a meson.build.
install_subdir('.',
  install_dir: py.get_install_dir() / 'fpa',
  strip_directory: true,
  exclude_files: ['meson.build', 'files/meson.build', 'problems/meson.build'],
  exclude_directories: ['__pycache__', '_page/__pycache__', '_tables/__pycache__', 'cli/__pycache__', 'estimators/__pycache__',
                        'files/__pycache__', 'problems/__pycache__'],
)
subdir('files')
subdir('problems')
