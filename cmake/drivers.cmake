# petsch2_add_driver(<name> <source>... [LINK <library>...] [FOLDER <folder>])
#
# Builds a program on the public interface, in examples/ of the build tree unless FOLDER says otherwise.
function(petsch2_add_driver name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" FOLDER LINK)
  if(NOT arg_FOLDER)
    set(arg_FOLDER examples)
  endif()
  add_executable(${name} ${arg_UNPARSED_ARGUMENTS})
  target_include_directories(${name} PRIVATE ${PROJECT_SOURCE_DIR}/examples)
  target_link_libraries(${name} PRIVATE petsch2 ${arg_LINK})
  set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/${arg_FOLDER})
  add_dependencies(drivers ${name})
endfunction()

add_custom_target(drivers)
