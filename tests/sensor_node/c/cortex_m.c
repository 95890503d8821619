/* Runs the example's main() on a bare Cortex-M, with the host's files through semihosting.
 *
 * It is linked with --wrap for the library's two deepest calls, and reports the stack they used. */

#include "hushlink.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

extern char __bss_start__[], __bss_end__[], stack_top[];
void initialise_monitor_handles(void);
int main(int argc, char **argv);
hushlink_status __real_hushlink_step(hushlink_sensor *);
int __real_hushlink_packet(hushlink_sensor *, uint8_t *, size_t);

enum { WATCHED = 512, PAINT = 0x5AA51234 }; /* words below the stack pointer */
static int deepest;

#define WATCHING_THE_STACK(call)                          \
    volatile uint32_t *top;                               \
    __asm__ volatile("mov %0, sp" : "=r"(top));           \
    for (int i = 1; i <= WATCHED; i++) top[-i] = PAINT;   \
    const int result = call;                              \
    int used = WATCHED;                                   \
    while (used > deepest && top[-used] == PAINT) used--; \
    deepest = used;                                       \
    return result

int __wrap_hushlink_step(hushlink_sensor *sensor) {
    WATCHING_THE_STACK(__real_hushlink_step(sensor));
}

int __wrap_hushlink_packet(hushlink_sensor *sensor, uint8_t *packet, size_t size) {
    WATCHING_THE_STACK(__real_hushlink_packet(sensor, packet, size));
}

static void run(void) {
    char *arguments[] = {"sensor", "s", "0", NULL};
    memset(__bss_start__, 0, (size_t)(__bss_end__ - __bss_start__));
    initialise_monitor_handles();
    if (!freopen("readings.txt", "r", stdin) || !freopen("packets.txt", "w", stdout)) _Exit(3);
    const int status = main(3, arguments);
    FILE *sizes = fopen("sizes.txt", "w");
    fprintf(sizes, "%d %d\n", (int)sizeof(hushlink_sensor), 4 * deepest);
    fclose(sizes);
    _Exit(status);
}

void reset(void) {
#ifdef __ARM_FP
    *(volatile uint32_t *)0xE000ED88 |= 0xFu << 20; /* switches the floating-point unit on */
    __asm__ volatile("dsb; isb");
#endif
    void (*volatile start)(void) = run; /* not inlined, as it may use that unit */
    start();
}

static void fault(void) { _Exit(4); }
void _fini(void) {}

__attribute__((section(".vectors"), used)) static const struct {
    char *stack;
    void (*handlers[3])(void);
} vectors = {stack_top, {reset, fault, fault}};
