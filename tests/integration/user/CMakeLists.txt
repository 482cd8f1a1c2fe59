# A user's project, which knows only C. It fetches petsch2 from GIT_URL if that is given, and otherwise finds it installed.
cmake_minimum_required(VERSION 3.21)
project(app C)

if(GIT_URL)
  include(FetchContent)
  FetchContent_Declare(petsch2 GIT_REPOSITORY ${GIT_URL} GIT_TAG main)
  FetchContent_MakeAvailable(petsch2)
else()
  find_package(petsch2 0.1 REQUIRED)
endif()

add_executable(app app.c)
target_link_libraries(app PRIVATE petsch2::petsch2)
