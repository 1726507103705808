// The lines of the iteration table.
#pragma once

#include <string>

#include "fpa/run.hpp"

namespace fpa {

std::string table_header();
std::string table_row(const Progress& figures);
std::string table_footer(const Result& result);

}  // namespace fpa
