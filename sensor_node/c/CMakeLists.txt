cmake_minimum_required(VERSION 3.13)
project(hushlink LANGUAGES C)

add_library(hushlink STATIC hushlink.c)
add_library(hushlink::hushlink ALIAS hushlink)
target_include_directories(hushlink PUBLIC "${CMAKE_CURRENT_SOURCE_DIR}")
target_compile_features(hushlink PRIVATE c_std_99)
if(NOT MSVC)
  target_link_libraries(hushlink PUBLIC m)
endif()

# A project that takes this folder in with add_subdirectory() has a main() of its own.
if(CMAKE_SOURCE_DIR STREQUAL CMAKE_CURRENT_SOURCE_DIR AND NOT CMAKE_CROSSCOMPILING)
  add_executable(sensor main.c)
  target_link_libraries(sensor PRIVATE hushlink)
endif()
