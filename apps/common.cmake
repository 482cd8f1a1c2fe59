add_library(petsch2_driver STATIC apps/common/driver.cpp)
target_include_directories(petsch2_driver PUBLIC apps apps/common)
target_link_libraries(petsch2_driver PUBLIC petsch2)

# The programs' files: text, tables and pictures. None of these needs PETSc.
find_package(Iconv REQUIRED)
add_library(petsch2_text STATIC apps/common/text_file.cpp)
target_include_directories(petsch2_text PUBLIC apps apps/common)
target_link_libraries(petsch2_text PRIVATE Iconv::Iconv)

file(GLOB table_sources CONFIGURE_DEPENDS apps/common/table/*.cpp)
add_library(petsch2_table STATIC ${table_sources})
set_target_properties(petsch2_table PROPERTIES UNITY_BUILD ON)
target_link_libraries(petsch2_table PUBLIC petsch2_text)

add_library(petsch2_output STATIC apps/common/output_file.cpp src/mat/storage/replacing_file.cpp)
target_include_directories(petsch2_output PRIVATE src)
target_link_libraries(petsch2_output PUBLIC petsch2_text)

find_package(PNG REQUIRED)
add_library(petsch2_image STATIC apps/common/image.cpp)
target_link_libraries(petsch2_image PUBLIC petsch2_output PRIVATE PNG::PNG)
