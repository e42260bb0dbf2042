"""Textbook laws of engineering, in families that the published lists hardly have."""

# Each is a formula, and then the range of each input.
FAMILIES = {
    "logarithms": [
        "(a - b)/log(a/b) | a=20:60 b=2:15",
        "6.283*k*t/log(r/s) | k=1:5 t=10:50 r=3:9 s=1:2",
        "2.44*u*log(z/h) | u=0.2:1 z=2:40 h=0.05:0.5",
        "e - 0.0257*log(q)/n | e=0.5:1.5 q=0.1:20 n=1:3",
        "v*log(1 + f/m) | v=2:4 f=1:20 m=1:5",
        "-p*log(p) - q*log(q) | p=0.05:0.9 q=0.05:0.9",
        "0.0772*f/log(3.7*d/k)**2 | f=1:5 d=1:5 k=0.001:0.05",
    ],
    "varying powers": [
        "p*(1 + r)**n | p=1:5 r=0.02:0.3 n=1:10",
        "k*s**n | k=1:5 s=0.5:4 n=0.3:2",
        "1 - r**(1 - g) | r=4:14 g=1.2:1.7",
        "t*p**((g - 1)/g) | t=250:400 p=1.5:9 g=1.2:1.7",
    ],
    "saturations": [
        "tanh(m*h)/(m*h) | m=0.5:3 h=0.2:2",
        "sqrt(g*tanh(k*h)/k) | g=8:11 k=0.2:2 h=0.3:2",
        "v*(1 - exp(-t/(r*c))) | v=1:5 t=0.5:5 r=1:3 c=0.5:2",
        "k/(1 + exp(-r*(t - 3))) | k=1:5 r=0.5:2 t=0.2:6",
        "atan(w*h/r) | w=0.5:4 h=0.5:2 r=1:3",
        "a*exp(-3*exp(-b*t)) | a=1:5 b=0.3:1 t=0.5:6",
    ],
    "fractions": [
        "v*s/(k + s + s**2/j) | v=1:5 s=0.2:8 k=0.5:3 j=2:9",
        "r*t/(v - b) - a/v**2 | r=1:2 t=2:5 v=1:4 b=0.1:0.5 a=1:3",
        "1/(1/h + d/k + 1/g) | h=1:5 d=0.5:2 k=1:5 g=1:5",
        "a*x/(1 + (a - 1)*x) | a=1.5:6 x=0.05:0.95",
        "k*a*b/(1 + 2*a + 0.5*b)**2 | k=1:5 a=0.2:3 b=0.2:3",
        "c**2.5/(k**2.5 + c**2.5) | c=0.2:6 k=1:3",
    ],
    "roots of sums": [
        "1/sqrt((1 - r**2)**2 + (2*z*r)**2) | r=0.2:2 z=0.2:0.8",
        "sqrt(r**2 + (w*h - 1/(w*c))**2) | r=1:3 w=0.5:3 h=0.5:2 c=0.5:2",
        "(a + b)/2 + sqrt((a - b)**2/4 + t**2) | a=1:5 b=1:5 t=0.5:3",
        "c*a*sqrt(2*p/(1 - b**4)) | c=0.6:1 a=1:3 p=1:9 b=0.2:0.8",
        "p*(1 + 0.2*m**2)**3.5 | p=1:5 m=0.2:2",
    ],
    "decays": [
        "a*t**1.5*exp(-e/t) | a=1:5 t=1:4 e=2:8",
        "a*exp(-z*t)*cos(3*t) | a=1:5 z=0.1:0.8 t=0.1:5",
        "d*(exp(-a*t) - exp(-b*t))/(b - a) | d=1:5 a=0.2:0.6 b=1:3 t=0.3:5",
        "m*exp(-x**2/(4*d*t))/sqrt(d*t) | m=1:5 x=0.1:3 d=0.5:2 t=0.5:3",
        "exp(7 - 40/(t + 3)) | t=2:20",
        "i*(exp(v/(0.6*t)) - 1) | i=1:5 v=0.1:2 t=0.8:1.5",
    ],
}
