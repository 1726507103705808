libfpa_sources += files(
  'coupled_pack.cpp',
  'dense_pack.cpp',
  'genotype_pack.cpp',
  'hessian_pack.cpp',
  'outputs_pack.cpp',
  'pack.cpp',
  'root.cpp',
  'sparse_hessian.cpp',
  'sparse_pack.cpp',
  'support_factor.cpp',
)
