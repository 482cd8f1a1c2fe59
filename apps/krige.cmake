# Debian's libgeotiff has no file for pkg-config or CMake.
find_path(GEOTIFF_INCLUDE_DIR geotiffio.h PATH_SUFFIXES geotiff libgeotiff REQUIRED)
find_library(GEOTIFF_LIBRARY geotiff REQUIRED)
find_library(TIFFXX_LIBRARY tiffxx REQUIRED)
pkg_check_modules(TIFF_AND_PROJ REQUIRED IMPORTED_TARGET libtiff-4 proj)
add_library(petsch2_geotiff INTERFACE)
target_include_directories(petsch2_geotiff SYSTEM INTERFACE ${GEOTIFF_INCLUDE_DIR})
target_link_libraries(petsch2_geotiff INTERFACE ${GEOTIFF_LIBRARY} ${TIFFXX_LIBRARY} PkgConfig::TIFF_AND_PROJ)

file(GLOB krige_sources CONFIGURE_DEPENDS apps/krige/*.cpp)
petsch2_add_app(h2-krige ${krige_sources} LINK petsch2_driver petsch2_table petsch2_picture petsch2_geotiff)
target_include_directories(h2-krige PRIVATE src)
