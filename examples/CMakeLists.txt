# cmake -S examples -B build/examples -DCMAKE_PREFIX_PATH=<where libfpa is installed>
cmake_minimum_required(VERSION 3.20)
project(fpa_examples CXX)
enable_testing()

find_package(fpa 0.1 REQUIRED)
foreach(name cross_validation lasso logistic_path)
  add_executable(${name} ${name}.cpp)
  target_link_libraries(${name} PRIVATE fpa::fpa)
  add_test(NAME ${name} COMMAND ${name})
endforeach()
