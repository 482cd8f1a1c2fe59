file(GLOB krige_sources CONFIGURE_DEPENDS apps/krige/*.cpp)
petsch2_add_app(h2-krige ex4 ${krige_sources} LINK petsch2_driver petsch2_table petsch2_picture)
