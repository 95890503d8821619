/* Runs `simulator PROGRAM.elf SECONDS` on simavr's ATmega328P at 16 MHz, which is an Uno.
 *
 * Reading the register GPIOR0 gives the next byte of standard input. What is written to it, or to
 * the serial port, goes to standard output. The run ends with the input, or after that many
 * simulated seconds. Standard error then gets the deepest stack in bytes, and the cycles. */

#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>
#include <simavr/sim_io.h>
#include <stdio.h>
#include <stdlib.h>

enum { GPIOR0 = 0x3E, HERTZ = 16000000 };

static uint8_t on_read(avr_t *avr, avr_io_addr_t address, void *unused) {
    const int byte = getchar();
    if (byte == EOF) avr->state = cpu_Done;
    return (uint8_t)byte;
}

static void on_write(avr_t *avr, avr_io_addr_t address, uint8_t byte, void *unused) {
    putchar(byte);
}

static void on_serial(avr_irq_t *irq, uint32_t byte, void *unused) { putchar((int)byte); }
static void quiet(avr_t *avr, const int level, const char *format, va_list arguments) {}

int main(int argc, char **argv) {
    static elf_firmware_t program;
    uint32_t no_flags = 0;
    avr_global_logger_set(quiet);
    avr_t *avr = avr_make_mcu_by_name("atmega328p");
    if (argc != 3 || elf_read_firmware(argv[1], &program)) return 2;
    program.frequency = HERTZ;
    avr_init(avr);
    avr_load_firmware(avr, &program);
    avr_register_io_read(avr, GPIOR0, on_read, NULL);
    avr_register_io_write(avr, GPIOR0, on_write, NULL);
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_flags);
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT),
                            on_serial, NULL);

    /* The stack pointer is written a byte at a time, so it counts only once it has stayed. */
    unsigned lowest = avr->ramend, last = 0, stayed = 0;
    for (const double end = atof(argv[2]) * HERTZ; avr->cycle < end && avr->state != cpu_Done;) {
        if (avr_run(avr) == cpu_Crashed) return 3;
        const unsigned pointer = avr->data[R_SPL] | avr->data[R_SPH] << 8;
        stayed = pointer == last ? stayed + 1 : 0;
        if (stayed >= 3 && pointer < lowest) lowest = pointer;
        last = pointer;
    }
    fprintf(stderr, "%u %llu\n", avr->ramend - lowest, (unsigned long long)avr->cycle);
    return 0;
}
