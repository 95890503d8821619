/* QEMU's MPS2 boards have 4 MB of RAM at address 0, into which it loads everything. */
ENTRY(reset)
SECTIONS {
    .text 0 : { KEEP(*(.vectors)) *(.text* .rodata*) }
    .ARM.exidx : { *(.ARM.exidx*) }
    .data ALIGN(0x1000) : { *(.data*) }
    .bss : { __bss_start__ = .; *(.bss* COMMON) __bss_end__ = ALIGN(8); }
    end = __bss_end__;
    stack_top = 0x400000;
}
