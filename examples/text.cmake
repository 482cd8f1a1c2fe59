find_package(Iconv REQUIRED)
add_library(petsch2_text STATIC ${CMAKE_CURRENT_LIST_DIR}/common/text_file.cpp)
target_include_directories(petsch2_text PUBLIC ${CMAKE_CURRENT_LIST_DIR} ${CMAKE_CURRENT_LIST_DIR}/common)
target_link_libraries(petsch2_text PRIVATE Iconv::Iconv)
