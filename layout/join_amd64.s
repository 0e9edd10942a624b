//go:build !purego

#include "textflag.h"

// func joinRegular(dst, source []byte, cells []text.Cell, lines int, delimiter byte, end uint16, endBytes int) (line, done int)
TEXT ·joinRegular(SB), NOSPLIT, $0-112
	MOVQ    dst_base+0(FP), DI     // where the next cell goes
	MOVQ    dst_len+8(FP), R8
	LEAQ    -33(DI)(R8*1), R8      // the last place at which one may end
	MOVQ    source_base+24(FP), SI
	MOVQ    source_len+32(FP), R9
	SUBQ    $32, R9                // likewise, as an offset in source
	MOVQ    cells_base+48(FP), R10 // the line's first cell
	MOVQ    cells_len+56(FP), R11
	LEAQ    (R10)(R11*8), R11      // the end of all
	MOVQ    lines+72(FP), R12
	MOVBLZX delimiter+80(FP), R13
	MOVQ    $0, line+96(FP)
	MOVQ    $0, done+104(FP)
	CMPQ    R10, R11
	JAE     stop

line:
	CMPQ R12, line+96(FP)
	JLE  stop
	MOVQ R10, BX

cell:
	MOVL (BX), AX
	MOVL 4(BX), CX
	LEAQ (AX)(CX*1), DX
	CMPQ DX, R9
	JGT  stop
	ADDQ DI, CX
	CMPQ CX, R8
	JHI  stop

piece:
	MOVOU (SI)(AX*1), X0
	MOVOU 16(SI)(AX*1), X1
	MOVOU X0, (DI)
	MOVOU X1, 16(DI)
	ADDQ  $32, AX
	ADDQ  $32, DI
	CMPQ  DI, CX
	JCS   piece
	MOVB  R13, (CX)
	LEAQ  1(CX), DI
	LEAQ  (BX)(R12*8), BX
	CMPQ  BX, R11
	JCS   cell

	MOVWLZX end+82(FP), AX
	MOVW    AX, (CX)
	ADDQ    endBytes+88(FP), CX
	MOVQ    CX, DI
	SUBQ    dst_base+0(FP), CX
	MOVQ    CX, done+104(FP)
	INCQ    line+96(FP)
	ADDQ    $8, R10
	JMP     line

stop:
	RET
