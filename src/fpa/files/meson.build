foreach module : ['_csv_scanner', '_libsvm_parser']
  py.extension_module(module, module + '.pyx',
    override_options: ['cython_language=cpp', 'unity=off'],
    subdir: 'fpa/files',
    install: true,
  )
endforeach
