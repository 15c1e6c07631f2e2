/* QEMU's Arm boards get 64K of RAM. The last 16K are left out, so start-up never clears them. */
MEMORY
{
  FLASH : ORIGIN = 0x00000000, LENGTH = 256K
  RAM : ORIGIN = 0x20000000, LENGTH = 48K
}
