cmake_minimum_required(VERSION 3.21)
project(petsch2 VERSION 0.1.0 DESCRIPTION "H2 matrices and the H2-MG preconditioner for PETSc" LANGUAGES C CXX)

option(PETSCH2_BUILD_EXAMPLES "Build the drivers" ${PROJECT_IS_TOP_LEVEL})
option(PETSCH2_BUILD_TESTS "Build the tests" ${PROJECT_IS_TOP_LEVEL})
option(PETSCH2_WERROR "Treat warnings as errors" OFF)
option(PETSCH2_SANITIZE "Build with AddressSanitizer and UndefinedBehaviorSanitizer" OFF)
get_filename_component(default_data_dir "${PROJECT_SOURCE_DIR}/../shared/data" ABSOLUTE)
set(PETSCH2_DATA_DIR "${default_data_dir}" CACHE PATH "Public data sets; the tests that read them are skipped where it is absent")

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
if(PROJECT_IS_TOP_LEVEL)
  set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
  if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release)
  endif()
endif()
add_compile_options(-Wall -Wextra $<$<BOOL:${PETSCH2_WERROR}>:-Werror>)
if(CMAKE_CXX_COMPILER_ID STREQUAL GNU AND CMAKE_CXX_COMPILER_VERSION MATCHES "^12\\.")
  add_compile_options(-Wno-restrict) # GCC 12 reports overlaps inside std::string that cannot happen
endif()
if(PETSCH2_SANITIZE)
  add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer)
  add_link_options(-fsanitize=address,undefined)
endif()

include(cmake/dependencies.cmake)

# The tests of inner layers link these objects, since the library exports its public symbols only.
file(GLOB_RECURSE sources CONFIGURE_DEPENDS src/*.cpp)
add_library(petsch2_objects OBJECT ${sources} include/petsch2.h)
set_target_properties(petsch2_objects PROPERTIES LINKER_LANGUAGE CXX POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden
                                                 VISIBILITY_INLINES_HIDDEN ON)
target_compile_options(petsch2_objects PRIVATE -fno-math-errno -fcx-limited-range $<$<CONFIG:>:-O3>)
target_include_directories(petsch2_objects PUBLIC include src)
target_link_libraries(petsch2_objects PUBLIC petsch2_petsc PkgConfig::HWY LAPACK::LAPACK)

add_library(petsch2 SHARED $<TARGET_OBJECTS:petsch2_objects> include/petsch2.h)
add_library(petsch2::petsch2 ALIAS petsch2)
# Until 1.0, a minor version may change the binary interface.
set_target_properties(petsch2 PROPERTIES LINKER_LANGUAGE CXX VERSION ${PROJECT_VERSION}
                                         SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})
if(CMAKE_EXECUTABLE_FORMAT STREQUAL ELF)
  target_link_options(petsch2 PRIVATE LINKER:--version-script=${PROJECT_SOURCE_DIR}/cmake/exports.map)
  set_target_properties(petsch2 PROPERTIES LINK_DEPENDS ${PROJECT_SOURCE_DIR}/cmake/exports.map)
endif()
target_include_directories(petsch2 PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>)
target_link_libraries(petsch2 PUBLIC petsch2_petsc PRIVATE PkgConfig::HWY LAPACK::LAPACK)

include(cmake/install.cmake)

macro(petsch2_include_folder folder)
  file(GLOB parts CONFIGURE_DEPENDS ${folder}/*.cmake)
  foreach(part IN LISTS parts)
    include(${part})
  endforeach()
endmacro()

if(PETSCH2_BUILD_EXAMPLES OR PETSCH2_BUILD_TESTS)
  include(cmake/drivers.cmake)
  petsch2_include_folder(examples)
  petsch2_include_folder(bench)
endif()
if(PETSCH2_BUILD_TESTS)
  enable_testing()
  include(cmake/testing.cmake)
  petsch2_include_folder(tests)
endif()
