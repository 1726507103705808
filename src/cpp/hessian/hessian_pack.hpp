// The Hessian of F on the columns in use, entry by entry, behind the interface of a Pack.
#pragma once

#include "hessian/pack.hpp"
#include "loss/loss.hpp"

namespace fpa {

/// `matrix` is `features`, or its K outputs. With `whole`, all columns are taken in the first pass over the
/// rows. The coupling, if any, is read whenever columns are taken. With `single`, its products are in float.
/// One process only.
std::unique_ptr<Pack<double>> make_hessian_pack(Matrix& matrix, Matrix& features, bool centred, bool whole,
                                                const Coupling* coupling = nullptr, bool single = false);

}  // namespace fpa
