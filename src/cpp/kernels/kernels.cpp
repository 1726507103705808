// Compiled once per instruction set, with FPA_KERNEL_TABLE naming the table.
#include "kernels/kernels.hpp"

#include "kernels/csc_loops.hpp"
#include "kernels/dense_loops.hpp"
#include "kernels/factor_loops.hpp"
#include "kernels/genotype_loops.hpp"
#include "kernels/lane_loops.hpp"
#include "kernels/lockstep_loops.hpp"
#include "kernels/packed_loops.hpp"
#include "kernels/rough_genotype_loops.hpp"
#include "kernels/sparse_loops.hpp"
#include "kernels/triangle_loops.hpp"

namespace fpa {
namespace {

template <class Value>
constexpr DenseKernels<Value> kDense{
    dots<Value>,   combine<Value>,  summarise<Value>, summarise_across<Value>,
    gather<Value>, quantise<Value>, convert<Value>};

template <class Stored, class Real>
constexpr PackKernels<Stored, Real> kPack{pack_dot<Stored, Real>, pack_add<Stored, Real>,
                                          pack_add_then_dot<Stored, Real>, pack_dot_each<Stored, Real>,
                                          pack_add_each<Stored, Real>};

template <class Real>
constexpr SparseKernels<Real> kSparse{sparse_dot<Real, std::int32_t, Real>, sparse_add<Real>,
                                      sparse_dots<Real>};

template <class Value, class Int>
constexpr CscKernels<Value, Int> kCsc{csc_dots<Value, Int>, csc_summarise<Value, Int>};

}  // namespace

const Kernels FPA_KERNEL_TABLE{
    .name = kLevel,
    .f64 = kDense<double>,
    .f32 = kDense<float>,
    .i8 = kDense<std::int8_t>,
    .u8 = kDense<std::uint8_t>,
    .pack16 = kPack<std::int16_t, float>,
    .pack32 = kPack<float, float>,
    .pack64 = kPack<double, double>,
    .sparse32 = kSparse<float>,
    .sparse64 = kSparse<double>,
    .csc64_32 = kCsc<double, std::int32_t>,
    .csc64_64 = kCsc<double, std::int64_t>,
    .csc32_32 = kCsc<float, std::int32_t>,
    .csc32_64 = kCsc<float, std::int64_t>,
    .gram64 = gram<double>,
    .gram32 = gram<float>,
    .sparse_dots_by_row = sparse_dots_by_row,
    .lockstep = &kLockstepLoops,
    .decode_calls = decode_calls,
    .call_dots = call_dots,
    .add_calls = add_calls,
    .count_calls = count_calls,
    .level_dots = level_dots,
    .scaled_calls = {scaled_dot, scaled_add, scaled_add_then_dot},
    .narrow = narrow,
    .widen = widen,
    .integer_dots = integer_dots,
    .select = select,
    .factor_rows = factor_rows,
    .rotate = rotate,
    .solve_factored = solve_factored,
    .lanes = {kLaneLoops<kLaneStep>, kLaneLoops<2 * kLaneStep>, kLaneLoops<3 * kLaneStep>,
              kLaneLoops<kFitLanes>},
    .triangles = {pack_panels, panel_products, row_products},
};

}  // namespace fpa
