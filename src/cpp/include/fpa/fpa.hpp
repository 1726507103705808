// All of libfpa, but for <fpa/mpi.hpp>, which needs MPI.
#pragma once

#include "fpa/inference.hpp"
#include "fpa/linear.hpp"
#include "fpa/matrix_view.hpp"
#include "fpa/method.hpp"
#include "fpa/model.hpp"
#include "fpa/own_iteration.hpp"
#include "fpa/problem.hpp"
#include "fpa/run.hpp"
