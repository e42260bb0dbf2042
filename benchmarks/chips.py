"""Builds C for two small chips, and runs it on their simulators. The tests use this too."""

import re
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

TOOLS = ("avr-gcc", "simavr", "arm-none-eabi-gcc")
_SMALL = ("-Os", "-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections")
AVR = ("avr-gcc", "-mmcu=atmega328p", *_SMALL)
CORTEX = ("arm-none-eabi-gcc", "-mcpu=cortex-m0", "-mthumb", "-ffreestanding", *_SMALL)
# It times `long measured(void)`, and prints its cycles, its result and the stack that it used.
_AVR_MAIN = """
#include <avr/interrupt.h>
#include <avr/sleep.h>
#include <stdlib.h>
long measured(void);
extern uint8_t __heap_start;
static volatile uint16_t laps;
ISR(TIMER1_OVF_vect) { laps++; }
static void put(char letter) { loop_until_bit_is_set(UCSR0A, UDRE0); UDR0 = letter; }
static void print(long number) {
    char digits[12];
    put('<');
    for (char *digit = ltoa(number, digits, 10); *digit; digit++) put(*digit);
    put('>');
    put('\\n');
}
int main(void) {
    volatile uint8_t *top = (uint8_t *)SP, *deepest = &__heap_start;
    for (volatile uint8_t *place = deepest; place < top; place++) *place = 0xA5;
    UCSR0B = _BV(TXEN0);
    TIMSK1 = _BV(TOIE1);
    sei();
    TCCR1B = _BV(CS10);
    long result = measured();
    cli();
    long cycles = TCNT1;
    while (*deepest == 0xA5) deepest++;
    print(cycles + 65536L * laps);
    print(result);
    print(top - deepest);
    sleep_mode();
}
"""
_IDLE = "long measured(void) { return 0; }"
_ARM_START, _ARM_MEMORY = 0x8000, 0x200000


class Run(NamedTuple):
    """Sizes are in bytes, beyond those of an idle program. `ram` includes the stack."""

    result: int
    flash: int
    cycles: int = 0
    ram: int = 0


def output_of(*command: object, folder: Path | None = None) -> str:
    done = subprocess.run(
        list(map(str, command)), cwd=folder, capture_output=True, text=True, timeout=300
    )
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stderr[-2000:]}")
    return done.stdout + done.stderr


def _sizes(tool: str, folder: Path) -> tuple[int, int]:
    code, data, zeros = map(int, output_of(tool, "program", folder=folder).split()[6:9])
    return code + data, data + zeros


def _on_avr(source: str) -> Run:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "main.c").write_text(_AVR_MAIN)
        (folder / "model.c").write_text(source)
        output_of(*AVR, "-std=gnu99", "main.c", "model.c", "-lm", "-o", "program", folder=folder)
        text = output_of("simavr", "-m", "atmega328p", "-f", 16_000_000, "program", folder=folder)
        cycles, result, stack = map(int, re.findall(r"<(-?\d+)>", text))
        flash, ram = _sizes("avr-size", folder)
    return Run(result, flash, cycles, ram + stack)


def on_avr(source: str) -> Run:
    """An ATmega328P, as in the Arduino Uno. `source` defines `long measured(void)`."""
    busy, idle = _on_avr(source), _on_avr(_IDLE)
    return Run._make(value - least for value, least in zip(busy, idle, strict=True))


def on_cortex(source: str) -> Run:
    """A Cortex-M0, with no library but the compiler's own."""
    import unicorn
    from unicorn import arm_const as arm

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model.c").write_text(source)
        linking = "-nostdlib", "-lgcc", "-Wl,-e,measured", f"-Wl,-Ttext={_ARM_START:x}"
        output_of(*CORTEX, "-std=c99", "model.c", *linking, "-o", "program", folder=folder)
        output_of("arm-none-eabi-objcopy", "-O", "binary", "program", "image", folder=folder)
        symbols = output_of("arm-none-eabi-nm", "program", folder=folder)
        [entry] = re.findall(r"(\w+) T measured", symbols)
        image, flash = (folder / "image").read_bytes(), _sizes("arm-none-eabi-size", folder)[0]
    mode = unicorn.UC_MODE_THUMB | unicorn.UC_MODE_MCLASS
    chip = unicorn.Uc(unicorn.UC_ARCH_ARM, mode)  # type: ignore[attr-defined]
    chip.ctl_set_cpu_model(arm.UC_CPU_ARM_CORTEX_M0)
    chip.mem_map(0, _ARM_MEMORY)
    chip.mem_write(_ARM_START, image)
    chip.reg_write(arm.UC_ARM_REG_SP, _ARM_MEMORY)
    chip.reg_write(arm.UC_ARM_REG_LR, 0x101)
    chip.emu_start(int(entry, 16) | 1, 0x100)
    result = chip.reg_read(arm.UC_ARM_REG_R0)
    return Run(result - 2**32 * (result >= 2**31), flash)
