/* An AVR would copy constants into its small RAM. There they stay in flash, and AT reads them. */
#ifdef __AVR_HAVE_LPMX__
#define {{ FLASH }} __attribute__((__progmem__))
#define {{ AT }}(place) __extension__({ \
    __typeof__((place) + 0) value_ = 0; \
    const void *from_ = &(place); \
    __asm__("lpm %A0, Z+" "\n.if %2 > 1\n lpm %B0, Z+\n.endif" "\n.if %2 > 2\n lpm %C0, Z+\n lpm %D0, Z+\n.endif" \
        : "+r"(value_), "+z"(from_) : "n"(sizeof(place))); \
    value_; })
#else
#define {{ FLASH }}
#define {{ AT }}(place) (place)
#endif
