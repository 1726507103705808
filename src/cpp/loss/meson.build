# A new loss is a file NAME.cpp that defines NAME_family(), and its name here.
families = [
  'squared',
  'logistic',
  'probit',
  'hinge2',
  'poisson',
  'negative_binomial',
  'gamma',
  'tweedie',
  'huber',
  'quantile',
  'multinomial',
  'cox',
]

loss_sources = files(
  'cox_lanes.cpp',
  'elementary.cpp',
  'family.cpp',
  'response.cpp',
  'risk_sets.cpp',
  'row_loss.cpp',
  'softmax_lanes.cpp',
)
family_list = ''
foreach name : families
  loss_sources += files(name + '.cpp')
  family_list += f'X(@name@) '
endforeach
configure_file(output: 'family_list.hpp', configuration: {'FPA_FAMILIES(X)': family_list})

# GCC would turn a Form's choices into branches, which it cannot always vectorise, and would not interleave the
# unrolled vectors.
loss_flags = ['-fno-tree-pre', '-fno-thread-jumps', '-fno-tree-sink', '-fschedule-insns', '-fsched-pressure']
# It would also merge the loops over the lanes of two rows, and then not vectorise them.
loss_flags += ['-fno-loop-unroll-and-jam', '-fno-loop-interchange']
kernel_objects += static_library('losses', loss_sources,
  include_directories: libfpa_includes,
  dependencies: openmp,
  cpp_args: ['-fno-math-errno', '-fno-trapping-math'] + (compiler.get_id() == 'gcc' ? loss_flags : []),
  gnu_symbol_visibility: 'inlineshidden',
  override_options: ['unity_size=32'],
  pic: true,
  build_by_default: false,
).extract_all_objects(recursive: false)
