"""The method of Han et al., the volume-delay fundamental diagram (MFD-VD). Read it in this order:

1. volume.py       V_C(t), the distinct plates that the camera set C reads in a window.
2. delay.py        D(t), the mean congestion index of the road segments in that window.
3. curve.py        G(V) = aV³ + bV² + cV, the rate at which trips end; its peak, the critical
                   volume V*; and the ratio-to-critical-value V / V*.
4. equation.py     V̇ = β·G(α) − G(V), which ties G to V and D alone, and the least squares that
                   give a, b, c and the free-flow time τ⁰.
5. assumptions.py  The tests of what this rests on: that other cameras (A1′) or another window
                   length (A2) multiply V by a constant k, and that D is the delay that trips meet.

Nothing here knows of faulty sensors, saturation or the model file.
"""
