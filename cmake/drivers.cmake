# petsch2_add_driver(<name> <source>... [LINK <library>...] [FOLDER <folder>])
#
# Builds a program on the public interface, in a folder of the build tree (examples by default).
# The target <folder>_programs builds all of a folder.
function(petsch2_add_driver name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" FOLDER LINK)
  if(NOT arg_FOLDER)
    set(arg_FOLDER examples)
  endif()
  add_executable(${name} ${arg_UNPARSED_ARGUMENTS})
  target_include_directories(${name} PRIVATE ${PROJECT_SOURCE_DIR}/apps)
  target_link_libraries(${name} PRIVATE petsch2 ${arg_LINK})
  set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/${arg_FOLDER})
  if(NOT TARGET ${arg_FOLDER}_programs)
    add_custom_target(${arg_FOLDER}_programs)
  endif()
  add_dependencies(${arg_FOLDER}_programs ${name})
endfunction()

# petsch2_add_app(<name> <source>... [LINK <library>...])
#
# Builds bin/<name> as one file: PETSc's headers are then read once.
function(petsch2_add_app name)
  petsch2_add_driver(${name} ${ARGN} FOLDER bin)
  set_target_properties(${name} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
endfunction()
