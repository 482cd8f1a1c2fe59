# Installs the Python package, which finds the library three folders above itself. pip goes through setup.py instead.
install(DIRECTORY ${PROJECT_SOURCE_DIR}/python/petsch2 DESTINATION lib/python3/dist-packages
        FILES_MATCHING PATTERN "*.py" PATTERN py.typed PATTERN __pycache__ EXCLUDE)

# Debian's Python reads that folder only under /usr. Under another prefix that it knows, a .pth file leads it there.
if(PETSCH2_PYTHON)
  file(CONFIGURE OUTPUT python/petsch2.pth CONTENT "../../python3/dist-packages\n")
  install(CODE "set(python \"${PETSCH2_PYTHON}\")\nset(path_file \"${PROJECT_BINARY_DIR}/python/petsch2.pth\")")
  install(CODE [[
    execute_process(COMMAND ${python} -c "import site; print(*site.getsitepackages(), site.getusersitepackages(), sep=';', end='')"
                    OUTPUT_VARIABLE sites)
    get_filename_component(lib "${CMAKE_INSTALL_PREFIX}/lib" ABSOLUTE)
    set(site_here)
    foreach(site IN LISTS sites)
      get_filename_component(above "${site}/../.." ABSOLUTE)
      if(above STREQUAL lib AND NOT site_here)
        set(site_here "${site}")
      endif()
    endforeach()
    if(NOT site_here)
      message(STATUS "To import petsch2, add ${lib}/python3/dist-packages to PYTHONPATH")
    elseif(NOT site_here STREQUAL "${lib}/python3/dist-packages")
      file(INSTALL "${path_file}" DESTINATION "${site_here}")
    endif()
  ]])
endif()
